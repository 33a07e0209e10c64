"""A program's text, with parts left out or added."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from loopit.stan.reading.syntax import Node, Tree

_SIMPLE = ("several", "assign", "do", "tilde", "target")


def rewritten(tree: Tree, changes: Mapping[Node, str]) -> str:
    """With text in the place of some nodes. Without included files, lines keep their numbers."""
    starts = {node.start: node for node in sorted(changes, key=lambda node: node.stop)}
    words, at, line = [], 0, 1
    while at < len(tree.tokens):
        token, node = tree.tokens[at], starts.get(at)
        if token.file == tree.name and token.line > line:
            words.append("\n" * (token.line - line))
            line = token.line
        words.append(" " * token.spaced + (token.text if node is None else changes[node]))
        at = at + 1 if node is None else node.stop
    return "".join(words)


def without_generated(tree: Tree, statements: Iterable[Node] = ()) -> str:
    """Without its generated quantities, and without these statements."""
    block = tree.block("generated quantities")
    return rewritten(tree, dict.fromkeys(statements, "{ }") | ({block: ""} if block else {}))


def with_generated(tree: Tree, needed: Collection[str]) -> tuple[str, list[str]]:
    """With only the generated quantities that these need; and the names of the others."""
    kept, dropped = _sliced(tree.block("generated quantities"), needed)
    left_out = [name for name in tree.declared("generated quantities") if name not in kept]
    return rewritten(tree, dropped), left_out


def with_local_as_generated(tree: Tree, name: str) -> str:
    """What the model block does to compute a variable becomes the generated quantities."""
    model, block = tree.block("model"), tree.block("generated quantities")
    heading = replace(model, stop=model.start + 1)
    changes = _sliced(model, [name])[1] | {heading: "generated quantities"}
    return rewritten(tree, changes | ({block: ""} if block else {}))


def _sliced(block: Node, needed: Collection[str]) -> tuple[set[str], dict[Node, str]]:
    """The variables that these depend on, and the statements that have no part in them."""
    simple = [node for node in block.walk() if node.kind in _SIMPLE]
    compound = [node for node in block.walk() if node.kind in ("if", "for", "each", "while")]
    kept: set[str] = set()
    more = set(needed)
    while more != kept:
        kept = more
        wanted = [node for node in simple if node.assigned() & kept]
        heads = [node for node in compound if node.assigned() & kept]
        tests = [item for node in heads for item in _heads(node)]
        more = kept.union(*(node.names() | node.assigned() for node in (*wanted, *tests)))
    jumps = {"break", "continue"}
    idle = [node for node in compound if not jumps & {part.kind for part in node.walk()}]
    for node in set(compound) - set(idle):  # a jump decides what the other statements see
        if missing := set().union(*(n.names() for n in _heads(node))) - kept:
            return _sliced(block, kept | missing)
    return kept, {node: "{ }" for node in (*simple, *idle) if not node.assigned() & kept}


def _heads(node: Node) -> tuple[Node, ...]:
    return node.items[:1] if node.kind == "if" else node.items[:-1]


def with_outcome_as_data(tree: Tree, name: str, given: str, shape: tuple[int, ...]) -> str:
    """A transformed variable takes, in the end, the value of the new data ``given``."""
    kind = tree.declared("transformed data")[name].items[0]
    outer = len(kind.items[0].items)
    sizes = [", ".join(map(str, part)) for part in (shape[:outer], shape[outer:])]
    declared = f"array[{sizes[0]}] " * bool(outer) + kind.name + f"[{sizes[1]}]" * bool(sizes[1])
    additions = {"data": f"{declared} {given};", "transformed data": f"{name} = {given};"}
    changes = {
        tree.block(k): f"{tree.block(k).text[:-1]} {text} }}" for k, text in additions.items()
    }
    block = tree.block("generated quantities")
    return rewritten(tree, changes | ({block: ""} if block else {}))
