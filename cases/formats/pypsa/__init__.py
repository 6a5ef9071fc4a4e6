"""PyPSA networks: objects, folders of CSV files, and netCDF files."""
