"""The content of files in earlier formats, in the terms of the current one."""


def upgraded(content: object, version: int) -> object:
    """`content` as the current format would hold it."""
    return _with_linear_leverage(content) if version < 2 else content


def _with_linear_leverage(value: object) -> object:
    """In version 1, leverage with t errors was linear. Models may lie at any depth."""
    if isinstance(value, list):
        return [_with_linear_leverage(item) for item in value]
    if not isinstance(value, dict):
        return value
    if value.get("errors") == "t" and value.get("leverage"):
        return value | {"leverage": "linear"}
    return {key: _with_linear_leverage(item) for key, item in value.items()}
