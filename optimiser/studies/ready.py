"""The ready study, model and objective files that `optimiser init` writes out."""

from pathlib import Path

from optimiser.errors import InputError, quote, suggest

_PACKAGE = Path(__file__).parent.parent
# A wheel holds them inside the package; a checkout keeps them at its top level.
ROOT = _PACKAGE / "ready" if (_PACKAGE / "ready").is_dir() else _PACKAGE.parent
FOLDERS = ("studies", "models", "objectives")


def catalogue(folder: str) -> dict[str, str]:
    """Each ready file's name, with the comment on its first line."""
    files = sorted((ROOT / folder).glob("*.toml"))
    return {file.stem: file.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for file in files}


def write_out(name: str, destination: Path) -> Path:
    """Copy a ready file into `destination`, never over an existing one."""
    homes = {stem: folder for folder in reversed(FOLDERS) for stem in catalogue(folder)}
    stem = name.removesuffix(".toml")
    if stem not in homes:
        raise InputError(f"There is no ready file called {quote(name)}. {suggest(stem, homes)}")
    target = destination / f"{stem}.toml"
    try:
        with target.open("xb") as file:
            file.write((ROOT / homes[stem] / target.name).read_bytes())
    except FileExistsError:
        raise InputError(
            "already exists and has been left as it is. Move it, or work in another folder.", file=str(target)
        ) from None
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}.", file=str(target)) from None
    return target
