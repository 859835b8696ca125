query: ???  # a file with the series to look for
query_start: null  # takes the query from this sample of its file on, counted from 0
query_end: null  # and up to this sample, which is left out
input: ???  # the recordings to search: a file, a folder, a glob or a list
output: ???  # the CSV file to write; a picture goes beside it
k: null  # the most matches to give; null is one or, with a threshold, all
threshold: null  # the greatest distance that is a match
distance: otw  # otw or dtw
normalize: true  # compare shapes: each stretch is brought to mean 0 and standard deviation 1
window: 0.05  # OTW: samples, a share of the query's length, or null for all
waste_cost: 1.0  # OTW: the price of mass left over at the end
beta: 0.0  # OTW: smoothing of the absolute value
split_sign: false  # OTW: transport positive and negative parts separately
band: 0.05  # DTW: samples, a share of the query's length, or null for no limit

# How to read the query and the input; null and auto detect it.
data:
  layout: recording  # a row for each instant; or rows, columns (a recording in each), long, or auto
  files_are: null  # series or channels: what several files hold
  axes: auto  # of an array: NCT, or NTC with the channels last
  label_column: null  # a column to leave out: a name, an index from 0, first, last or none
  id_column: null  # likewise, or a list of columns that name a recording together
  time_column: null  # of long form or a recording; none for no times
  channel_column: null  # says which channel a row holds
  value_columns: null  # a list of columns, arrays or channels; * and ? are wildcards
  rate: null  # samples a second, for data that do not state it
  skip_rows: null  # rows to pass over at the top
  header: null  # true or false
  delimiter: null  # comma, semicolon, tab, space or any one character
  decimal: null  # point or comma
  encoding: null  # such as cp1252
  date_format: null  # such as '%d/%m/%Y'
  sheet: null  # of a workbook
