"""From tokens to a tree, by recursive descent. Types are left for Stan's compiler to check."""

from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path

from loopit.base.errors import InputError
from loopit.stan.reading.syntax import NONE, Node, Tree
from loopit.stan.reading.tokens import MAX_DEPTH, Malformed, Token, read_tokens, tokenise

_BLOCKS = (
    *("functions", "data", "transformed data", "parameters", "transformed parameters"),
    *("model", "generated quantities"),
)
VECTORS = {"vector", "simplex", "unit_vector", "sum_to_zero_vector", "ordered", "positive_ordered"}
MATRICES = {
    *("matrix", "cov_matrix", "corr_matrix", "cholesky_factor_cov", "cholesky_factor_corr"),
    *("sum_to_zero_matrix", "column_stochastic_matrix", "row_stochastic_matrix"),
}
_TYPES = {
    *("array", "tuple", "void", "int", "real", "row_vector", *VECTORS, *MATRICES),
    *("complex", "complex_vector", "complex_row_vector", "complex_matrix"),
}
_LEVELS = ("||", "&&", "== !=", "< <= > >=", "+ -", "* / % .* ./", "\\ %/%", "", "^ .^")
_BINDING = {symbol: level for level, row in enumerate(_LEVELS, 1) for symbol in row.split()}
_SUM, _PREFIX = _BINDING["+"], _BINDING["^"] - 1
_MAX_CHAIN = 2000
_ASSIGNMENTS = ("=", "+=", "-=", "*=", "/=", ".*=", "./=")


def parse_program(path: Path, code: str | None = None) -> Tree:
    """``code`` takes the place of the file's text."""
    parser = _Parser(read_tokens(path) if code is None else tokenise(code, str(path)), str(path))
    blocks: dict[str, Node] = {}
    while parser.next:
        start, name = parser.at, parser.word()
        name += f" {parser.word()}" if name in ("transformed", "generated") else ""
        if name not in _BLOCKS or name in blocks:
            parser.at = start
            raise parser.expected("the name of a block")
        items = parser.braces(parser.function if name == "functions" else parser.statement)
        blocks[name] = parser.node("block", name, items, start)
    return Tree(str(path), parser.tokens, blocks)


def parse_expression(text: str, name: str) -> Node:
    parser = _Parser(tokenise(text, name), name)
    node = parser.expression()
    if parser.next:
        raise parser.expected("the end")
    return node


class _Parser:
    def __init__(self, tokens: list[Token], name: str) -> None:
        last = tokens[-1] if tokens else Token("", "", name, 1, True)
        self.tokens = [*tokens, *[last._replace(kind="end", text="")] * 2]
        self.at = self.depth = 0

    @property
    def next(self) -> str:
        return self.tokens[self.at].text

    def node(self, kind: str, name: str, items: Sequence[Node], start: int) -> Node:
        return Node(kind, name, tuple(items), start, self.at, self.tokens)

    def expected(self, what: str) -> Malformed:
        found = repr(self.next) if self.next else "the end"
        return Malformed(f"{self.tokens[self.at].place}: expected {what}, but found {found}")

    def take(self, *texts: str) -> str:
        if (text := self.next) not in texts:
            return ""
        self.at += 1
        return text

    def need(self, text: str) -> None:
        if not self.take(text):
            raise self.expected(repr(text))

    def word(self) -> str:
        if self.tokens[self.at].kind != "name":
            raise self.expected("a name")
        return self.take(self.next)

    def deeper(self, chain: int = 0) -> None:
        """``chain`` counts the operators in a row, each of which deepens the tree too."""
        self.depth += not chain
        if self.depth > 2 * MAX_DEPTH or chain > _MAX_CHAIN:
            raise InputError(f"{self.tokens[self.at].place}: the program is nested too deeply")

    def listed(self, item: Callable[[], Node], close: str) -> list[Node]:
        items: list[Node] = []
        while not self.take(close):
            if items and not self.take(",", "|"):
                raise self.expected(f"',' or {close!r}")
            if close != ")" or self.next != close:  # as in std_normal_lpdf(y |)
                items.append(item())
        return items

    def braces(self, item: Callable[[], Node]) -> list[Node]:
        self.need("{")
        items = []
        while not self.take("}"):
            items.append(item())
        return items

    def bracketed(self) -> Node:
        self.need("(")
        node = self.expression()
        self.need(")")
        return node

    def expression(self, level: int = 0) -> Node:
        self.deeper()
        start = self.at
        if sign := self.take("-", "+", "!"):
            left = self.node("unary", sign, [self.expression(_PREFIX)], start)
        else:
            left = self.postfix()
        chain = count(1)
        while (own := _BINDING.get(self.next, -1)) >= level:
            self.deeper(next(chain))
            symbol = self.take(self.next)
            right = self.expression(own if own > _PREFIX else own + 1)
            left = self.node("binary", symbol, [left, right], start)
        if level == 0 and self.take("?"):
            then = self.expression()
            self.need(":")
            left = self.node("choice", "", [left, then, self.expression()], start)
        self.depth -= 1
        return left

    def postfix(self) -> Node:
        start, node = self.at, self.primary()
        chain = count(1)
        while True:
            self.deeper(next(chain))
            if self.take("["):
                node = self.node("index", "", [node, *self.listed(self.index, "]")], start)
            elif self.take("'"):
                node = self.node("call", "transpose", [node], start)
            elif self.tokens[self.at].kind == "number" and self.next.startswith("."):
                node = self.node("member", self.take(self.next), [node], start)
            else:
                return node

    def primary(self) -> Node:
        start, kind = self.at, self.tokens[self.at].kind
        if kind in ("number", "string", "name"):
            text = self.take(self.next)
            if kind == "name" and self.take("("):
                return self.node("call", text, self.listed(self.expression, ")"), start)
            return self.node(kind, text, [], start)
        if not (opening := self.take("(", "[", "{")):
            raise self.expected("an expression")
        kind, close = {"(": ("tuple", ")"), "[": ("row", "]"), "{": ("array", "}")}[opening]
        items = self.listed(self.expression, close)
        return (
            items[0] if kind == "tuple" and len(items) == 1 else self.node(kind, "", items, start)
        )

    def optional(self, *ends: str) -> Node:
        return NONE if self.next in ends else self.expression()

    def index(self) -> Node:
        start, low = self.at, self.optional(":", ",", "]")
        if self.take(":"):
            return self.node("range", "", [low, self.optional(",", "]")], start)
        return low or self.node("range", "", [NONE, NONE], start)

    def bound(self) -> Node:
        start, name = self.at, self.word()
        self.need("=")
        return self.node("bound", name, [self.expression(_SUM)], start)

    def type(self) -> Node:
        self.deeper()
        start, outer = self.at, []
        self.take("data")
        if self.take("array"):
            self.need("[")
            outer = self.listed(self.index, "]") or [NONE]
        if not (name := self.take(*_TYPES)):
            raise self.expected("a type")
        bounds = self.listed(self.bound, ">") if self.take("<") else []
        own = self.listed(self.expression, "]") if self.take("[") else []
        if name == "tuple":
            self.need("(")
            own = self.listed(self.type, ")")
        self.depth -= 1
        lists = [self.node("list", "", items, start) for items in (outer, own, bounds)]
        return self.node("type", name, lists, start)

    def declaration(self, kind: Node = NONE) -> Node:
        start = kind.start if kind else self.at
        kind, name = kind or self.type(), self.word()
        return self.node(
            "declare", name, [kind, self.expression() if self.take("=") else NONE], start
        )

    def function(self) -> Node:
        start, head = self.at, self.declaration()
        self.need("(")
        arguments = self.listed(self.declaration, ")")
        body = NONE if self.take(";") else self.statement()
        return self.node("function", head.name, [head.items[0], *arguments, body], start)

    def statement(self) -> Node:
        self.deeper()
        start = self.at
        kind, name, items = self.compound() or self.simple()
        self.depth -= 1
        return self.node(kind, name, items, start)

    def compound(self) -> tuple[str, str, list[Node]] | None:
        if self.take("profile"):
            self.bracketed()
        if self.next == "{":
            return "block", "", self.braces(self.statement)
        if self.take("if"):
            test, then = self.bracketed(), self.statement()
            return "if", "", [test, then, self.statement() if self.take("else") else NONE]
        if self.take("while"):
            return "while", "", [self.bracketed(), self.statement()]
        if not self.take("for"):
            return None
        self.need("(")
        name = self.word()
        self.need("in")
        over = [self.expression(), *([self.expression()] if self.take(":") else [])]
        self.need(")")
        return "for" if over[1:] else "each", name, [*over, self.statement()]

    def simple(self) -> tuple[str, str, list[Node]]:
        name, start = "", self.at
        if self.next == ";":
            kind, items = "block", []
        elif self.next in _TYPES:
            kind, items = "several", [self.declaration()]
            while self.take(","):
                items.append(self.declaration(items[0].items[0]))
        elif kind := self.take("break", "continue", "return"):
            items = [self.optional(";")]
        elif self.next in ("target", "jacobian") and self.tokens[self.at + 1].text == "+=":
            kind, self.at = self.next, self.at + 2
            items = [self.expression()]
        else:
            kind, items = "do", [self.expression()]
            if name := self.take(*_ASSIGNMENTS):
                kind, items = "assign", [*items, self.expression()]
            elif self.take("~"):
                kind, items = "tilde", self.distribution(items[0], start)
        self.need(";")
        return kind, name, items

    def distribution(self, left: Node, start: int) -> list[Node]:
        name = self.word()
        self.need("(")
        call = self.node("call", name, [left, *self.listed(self.expression, ")")], start)
        if not self.take("T"):
            return [call, NONE, NONE]
        self.need("[")
        lower = self.optional(",")
        self.need(",")
        upper = self.optional("]")
        self.need("]")
        return [call, lower, upper]
