"""Reading, saving and opening. Knows xarray objects only."""
