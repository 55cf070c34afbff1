"""The commands' work on a panel of assets."""
