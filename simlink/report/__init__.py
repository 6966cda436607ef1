"""From results.h5 to tables, CSV files, figures and one HTML page."""
