"""The commands: teaser-train, teaser-predict and teaser-report."""
