"""A program's text, with parts left out or added."""

from collections.abc import Collection, Iterable, Mapping

from loopit.stan.reading.syntax import Node, Tree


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
    block, kept = tree.block("generated quantities"), set(needed)
    simple = [node for node in block.walk() if node.kind in ("several", "assign", "do")]
    compound = [node for node in block.walk() if node.kind in ("if", "for", "each", "while")]
    while True:
        wanted = [node for node in simple if node.assigned() & kept]
        heads = [node for node in compound if node.assigned() & kept]
        tests = [item for n in heads for item in (n.items[:1] if n.kind == "if" else n.items[:-1])]
        more = kept.union(*(node.names() | node.assigned() for node in (*wanted, *tests)))
        if more == kept:
            break
        kept = more
    dropped = {node: "{ }" for node in (*simple, *compound) if not node.assigned() & kept}
    left_out = [name for name in tree.declared("generated quantities") if name not in kept]
    return rewritten(tree, dropped), left_out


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
