"""The factor model's fit."""
