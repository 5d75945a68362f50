"""What is remembered across frames: averages, tracked signals and alarms."""
