input: ???  # a file, a folder, a glob or a list
labels: null  # a file of labels, if the input has none
events: null  # a table of events at which recordings are cut, or own for their annotations
task: auto  # regression reads the labels as numeric targets; anomaly needs none
output_dir: null  # null makes a new folder under outputs/

# How to read the input; null and auto detect it.
data:
  layout: auto  # rows, columns (a series in each), long, or recording (a row for each instant)
  files_are: null  # series or channels: what several files hold
  label_pattern: null  # a regular expression whose first group is the label in a name; null takes the sub-folder
  group_pattern: null  # likewise, for the group
  label_map: null  # such as {jog:run,idle:null}, which merges jog into run and leaves idle out; * is every other label
  axes: auto  # of a 3-D array: NCT, or NTC with the channels last
  label_column: null  # a name, an index from 0, first, last or none; a list for several targets
  id_column: null  # a column, or a list of columns that name a series together
  time_column: null  # of long form or a recording; none for no times
  channel_column: null  # says which channel a row holds
  group_column: null  # who or what was recorded; no split separates a group
  value_columns: null  # a list of columns, arrays or channels; * and ? are wildcards
  static_columns: null  # a list of columns or arrays that describe a whole series, such as [age,sex]
  rate: null  # samples a second, for data that do not state it
  resample_rate: null  # the rate to bring recordings to, or none; null is the commonest, and then the model's
  segment_length: null  # cuts recordings into series of this many samples, or of a time such as 2s
  segment_step: null  # from one segment to the next; null is the length
  segment_offset: null  # where a segment begins, counted from its event; null puts an instant in the middle
  event_columns: null  # the role of each column of a table of events, such as [id,none,label,start,end]
  skip_rows: null  # rows to pass over at the top
  header: null  # true or false
  delimiter: null  # comma, semicolon, tab, space or any one character
  decimal: null  # point or comma
  encoding: null  # such as cp1252
  date_format: null  # such as '%d/%m/%Y'
  sheet: null  # of a workbook
