output_dir: example  # the folder to write; it must be new, empty, or an earlier example
