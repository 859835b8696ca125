"""From rows of cells to series, whatever kind of file held the cells."""
