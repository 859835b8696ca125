"""The file that a command is asked to write."""

from pathlib import Path

from otwnet._errors import InputError


def output_file(output: str, **inputs: Path) -> Path:
    """The path `output`, if writing there replaces neither one of `inputs` nor a folder."""
    path = Path(output).expanduser()
    if output.endswith(("/", "\\")) or (path.exists() and not path.is_file()):
        raise InputError(f"output={output} is a folder or a device. Give the name of a file.")
    for key, source in inputs.items():
        # The same file can have other names (links), and `new/../input` is no file as yet.
        resolved = path.resolve()
        if resolved.exists() and source.exists() and resolved.samefile(source):
            raise InputError(f"output={output} would overwrite the {key}. Choose another name.")
    return path
