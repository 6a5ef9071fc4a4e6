"""Text, CSV and xlsx files as people save them, whatever they hold."""
