checkpoint: ???  # model.ckpt from a training run
input: ???  # series in any supported format, with or without labels
output_dir: null  # null makes a new folder under outputs/
series: null  # a position in the input from 0, an id, or a list of them; null takes one of each class
prototypes: 3  # how many to draw for each series

# How to read the input; null detects it.
data:
  label_column: null  # a name, an index from 0, first, last or none
  id_column: null  # likewise
  time_column: null  # of a file in long form; none for one series per row
  value_columns: null  # a list of columns
  header: null  # true or false
  delimiter: null  # comma, semicolon, tab, space or any one character
  decimal: null  # point or comma
  encoding: null  # such as cp1252
  date_format: null  # such as '%d/%m/%Y'
  sheet: null  # of a workbook
