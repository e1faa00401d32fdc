"""An index whose records lie partly on other servers."""
