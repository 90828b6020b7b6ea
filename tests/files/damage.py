"""Every way to damage one entry of a model file."""

import copy
import json

WRONG = (None, "x", True, -1, 0, 0.5, 10**12, 1e308, [], {}, [[1]])


def places(node, path=()):
    """Of a list, only the first item and the last."""
    keys = node if isinstance(node, dict) else {0, len(node) - 1} if node else ()
    for key in keys:
        yield (*path, key)
        if isinstance(node[key], dict | list):
            yield from places(node[key], (*path, key))


def damaged(text):
    """Each place and what was done there, with the file's new content."""
    document = json.loads(text)
    for path in places(document["model"], ("model",)):
        for change in ("drop", "double", *WRONG):
            parent = own = copy.deepcopy(document)
            for key in path[:-1]:
                parent = parent[key]
            if change == "drop":
                del parent[path[-1]]
            elif change != "double":
                parent[path[-1]] = change
            elif isinstance(parent[path[-1]], list):
                parent[path[-1]] *= 2
            else:
                continue
            yield (*path, change), json.dumps(own).encode()
