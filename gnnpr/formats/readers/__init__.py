"""Tables in text files, workbooks and folders."""
