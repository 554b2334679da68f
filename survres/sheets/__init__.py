"""Any table that a user saved, as text or as a workbook, to columns of numbers and labels."""
