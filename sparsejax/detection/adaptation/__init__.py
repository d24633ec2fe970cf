"""Teaching a detector one patient's seizures and false alarms."""
