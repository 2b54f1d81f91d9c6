"""What every REST route shares: problems, parsing, paging and waiting."""
