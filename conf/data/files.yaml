# Your own labelled series. docs/data.md describes the formats.
_target_: otwnet.data.FileDataModule
train: ???  # the training file
test: null  # the test file, if any
name: null  # in results; null takes it from the training file
batch_size: 64
val_fraction: 0.0  # share of the training set held out for early stopping
scale: none  # none, standard (by training statistics) or series (each on its own)
unequal: auto  # auto, resample or pad
seed: ${seed}

# How to read the files; null detects it.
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
