"""The coded link: rate choice, transmitter, medium, SIC receiver and counts. It knows no scheme by name."""
