"""A Griffe extension that documents shared keywords and the risk methods as `help` shows them.

Both are put together when the package is imported, so the source alone does not show them.
"""

import inspect

import griffe

_PARSER_OPTIONS = {"warnings": False, "returns_multiple_items": False, "returns_named_value": False}


class Signatures(griffe.Extension):
    def on_module_members(self, *, mod, **_):
        self._complete(mod)

    def on_class_members(self, *, cls, **_):
        self._complete(cls)

    def _complete(self, parent):
        for name, member in list(parent.members.items()):
            if member.is_alias or not member.is_function or not member.decorators:
                continue
            if any(str(each.value).startswith("takes(") for each in member.decorators):
                parent.set_member(name, _inspected(parent, name, member.returns))
        if "_tail" in parent.members and "value_at_risk" not in parent.members:
            for name in ("value_at_risk", "expected_shortfall"):
                parent.set_member(name, _inspected(parent, name, None))


def _inspected(parent, name, returns):
    function = getattr(griffe.dynamic_import(parent.path), name)
    parameters = [
        griffe.Parameter(
            each.name,
            kind=griffe.ParameterKind[each.kind.name.lower()],
            default=None if each.default is each.empty else repr(each.default),
        )
        for each in inspect.signature(function).parameters.values()
    ]
    return griffe.Function(
        name,
        parameters=griffe.Parameters(*parameters),
        returns=returns,
        docstring=griffe.Docstring(
            function.__doc__, parser="google", parser_options=_PARSER_OPTIONS
        ),
    )
