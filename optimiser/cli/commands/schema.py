from optimiser.documents import to_json


def schema() -> None:
    """Print the JSON Schema of study files, for completion in editors.

    \b
    Example:
      optimiser schema > study.schema.json
    Then start a TOML file with the line `#:schema ./study.schema.json`.
    """
    from optimiser.studies.schema import json_schema

    print(to_json(json_schema()))
