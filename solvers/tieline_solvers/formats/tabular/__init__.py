"""Cases and parts of cases as spreadsheet tables."""
