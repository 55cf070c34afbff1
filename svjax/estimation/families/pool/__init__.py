"""Pools of models."""
