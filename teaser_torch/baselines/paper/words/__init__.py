"""The supervised words of WEASEL, and the windows that BOSS shares with it."""
