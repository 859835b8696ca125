"""The `Dataset`: where it comes from, who belongs with whom, its splits, in memory or on disk."""
