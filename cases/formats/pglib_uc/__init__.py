"""The JSON files of the Power Grid Lib for unit commitment."""
