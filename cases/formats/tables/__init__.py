"""Entries as users write them: in a study file, CSV tables or a workbook."""

from ...files.rows import read_table as read_table
