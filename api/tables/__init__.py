"""Tables in files: read them as people save them, and write results that are safe to open.

Text files and workbooks take one road. `delimited` or `workbook` makes a `Grid` of strings,
`layout` finds the table in it, and `columns` gives each column a type. Parquet and NumPy files
carry their own types, and go through `typed` alone.
"""

from mixzoo.tables.identifiers import identifier_columns
from mixzoo.tables.read import read_table
from mixzoo.tables.write import write_csv

__all__ = ["identifier_columns", "read_table", "write_csv"]
