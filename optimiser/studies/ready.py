"""The ready studies, models, objectives and example logs that `optimiser init` writes out."""

from pathlib import Path

from optimiser.errors import InputError, quote, suggest

_PACKAGE = Path(__file__).parent.parent
# A wheel holds them inside the package; a checkout keeps them at its top level.
ROOT = _PACKAGE / "ready" if (_PACKAGE / "ready").is_dir() else _PACKAGE.parent
FOLDERS = ("studies", "models", "objectives")
EXAMPLES = "examples"
"""The made-up logs that the guides use."""


def catalogue(folder: str) -> dict[str, str]:
    """Each ready file's name, with the comment on its first line."""
    files = sorted((ROOT / folder).glob("*.toml"))
    return {file.stem: file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for file in files}


def write_out(name: str, destination: Path) -> Path:
    """Copy a ready file, or a whole folder of them, into `destination`. Nothing is overwritten."""
    if (folder := name.rstrip("/\\")) in (*FOLDERS, EXAMPLES):
        files = sorted(file for file in (ROOT / folder).iterdir() if file.suffix in (".toml", ".csv"))
        for file in files:
            if not (destination / folder / file.name).exists():
                _copy(file, destination / folder / file.name)
        return destination / folder
    homes = {stem: folder for folder in reversed(FOLDERS) for stem in catalogue(folder)}
    stem = name.removesuffix(".toml")
    if stem not in homes:
        raise InputError(f"There is no ready file called {quote(name)}. {suggest(stem, [*homes, *FOLDERS, EXAMPLES])}")
    return _copy(ROOT / homes[stem] / f"{stem}.toml", destination / f"{stem}.toml")


def _copy(source: Path, target: Path) -> Path:
    try:
        target.parent.mkdir(exist_ok=True)
        with target.open("xb") as file:
            file.write(source.read_bytes())
    except FileExistsError:
        raise InputError(
            "already exists and has been left as it is. Move it, or work in another folder.", file=str(target)
        ) from None
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}.", file=str(target)) from None
    return target
