"""A tape, laid out in memory for the one compiled loop that replays it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from operators import native
from operators.arrays import Array
from operators.jit import compiled
from operators.lanes import LANES, aligned
from timesteppers._replay.tape import ByStep, Call, Register, Tape, Unrecordable, View

# Factorisations that each part keeps, replayed or not: enough for the stages of a step, or for a
# model that alternates between two states.
RECENT = 4
_LONGEST, _MOST_NODES = 16, 2_000_000  # steps, and nodes times steps, before Ctrl-C is checked
_DOUBLE = np.dtype(float)


@compiled
def _run(calls: Array, words: Array, places: Array, table: Array, first: int, last: int) -> int:
    """Step from `first` to `last`, or to the step in which a kernel fails, and return that one.

    table[k, step] is the word at places[k]. A row of `calls` has an entry point and where its words
    begin. For a call with a setting it also has where that setting's version is, and the next words
    say which versions the call's results already hold.
    """
    for step in range(first, last):
        for k in range(places.size):
            words[places[k]] = table[k, step]
        for k in range(len(calls)):
            at = calls[k, 2]
            held = at + 1 + words[at] % RECENT if at else 0
            if at and words[held] == words[at]:
                continue
            done = native.call(calls[k, 0], words, calls[k, 1])
            if at:
                words[held] = words[at] if done else -1
            if not done:
                return step
    return last


class Program:
    """Before step k the `inputs` are in states[k % 2], and after it the `outputs` are in the other.

    A step that fails leaves its inputs as they were.
    """

    def __init__(self, tape: Tape, inputs: Sequence[Register], outputs: Sequence[Register]) -> None:
        self._calls, self._feeds = tape.calls, tape.feeds  # they hold the arrays that are read
        self._steps = np.arange(tape.valid.size)
        self._words: list[int] = [0]  # so that no setting is at 0
        self._places: list[int] = []  # of the words that differ by step
        self._columns: list[Array] = []  # their values
        self._uses: list[tuple[int, Register]] = []  # the words that are a register's address
        self._versions: dict[bytes, tuple[Any, int]] = {}
        self._memory: list[Array] = []  # all that the words point to
        self.longest = min(max(_MOST_NODES // tape.size, 1), _LONGEST)

        count, odd = len(inputs), self._steps % 2
        self.states, start, width = self._allocate(2 * count, tape.size)
        for registers, side in (inputs, odd), (outputs, 1 - odd):
            first = start + side * (count * width)
            for k, register in enumerate(registers):
                register.address = first + k * width
        self.states = self.states.reshape(2, count, -1)
        self._fed = [
            self._rotating(feed.register, self._steps, self.longest) for feed in tape.feeds
        ]
        calls = [self._encode(position, call) for position, call in enumerate(tape.calls)]
        self._share_room(tape.size)
        for at, register in self._uses:
            self._put(at, register.address)
        words, places, table = map(np.array, (self._words, self._places, self._columns))
        self._run = partial(_run, np.array(calls), words, places, table)

    def run(self, first: int, last: int) -> int:
        """Take at most the `longest` number of steps, and return the first that was not taken."""
        return self._run(first, self._feed(first, last) if self._fed else last)

    def _feed(self, first: int, last: int) -> int:
        """Read the sources for these steps, or up to one for which they are complex."""
        for step in range(first, last):
            for (source, times, _), rows in zip(self._feeds, self._fed, strict=True):
                values = source(times.item(step))
                if values.dtype != _DOUBLE:
                    return step
                rows[step % len(rows)] = values.ravel()
        return last

    def _allocate(self, count: int, size: int) -> tuple[Array, int, int]:
        """Rows that begin on cache lines, the address of the first, and the bytes between them."""
        width = -(-size // LANES) * LANES
        self._memory.append(room := aligned(count * width))
        return room.reshape(count, width)[:, :size], room.ctypes.data, width * room.itemsize

    def _rotating(self, register: Register, versions: Array | int, count: int) -> Array:
        """Room for so many versions of a register, which take turns."""
        rows, start, width = self._allocate(count, register.size)
        register.address = start + versions % count * width
        return rows

    def _encode(self, position: int, call: Call) -> tuple[int, int, int]:
        """Append a call's words, and return its row of `calls`, as `_run` reads it."""
        words, at = self._words, 0
        if call.setting is not None:
            versions, count = self._numbered(call.setting)
            self._rotating(call.results[0], versions, min(count, RECENT))
            at = len(words)
            words += [-1] * (1 + RECENT)
            self._put(at, versions)
        start = len(words)
        kinds = tuple([self._pass(one, position) for one in call.arguments])
        return native.entry_point(call.kernel, kinds, len(words) - start), start, at

    def _numbered(self, setting: Any) -> tuple[Any, int]:
        """By step, a version for each distinct value; and how many there are."""
        if type(setting) is float:
            return 0, 1
        known: dict[float, int] = {}
        if (key := setting.tobytes()) not in self._versions:
            numbers = [known.setdefault(value, len(known)) for value in setting.tolist()]
            self._versions[key] = (np.array(numbers), len(known)) if len(known) > 1 else (0, 1)
        return self._versions[key]

    def _pass(self, one: Any, position: int) -> Any:
        """Append an argument's words, and return its kind."""
        words, kind = self._words, type(one)
        if kind is Register or kind is View:
            register, shape = one if kind is View else (one, (one.size,))
            register.last_use = position
            self._uses.append((len(words) + native.ADDRESS, register))
            words += native.array_words(0, shape, _DOUBLE.itemsize)
            return _DOUBLE, len(shape)
        if kind is np.ndarray and one.flags.c_contiguous:
            words += native.array_words(one.ctypes.data, one.shape, one.itemsize)
            return one.dtype, one.ndim
        if kind is tuple:
            return tuple([self._pass(each, position) for each in one])
        if kind is ByStep:
            words.append(0)
            self._put(len(words) - 1, one.values.view(np.int64))
            return float
        if kind not in (float, int, bool, type(None)):
            raise Unrecordable
        words.append(native.number_word(one) if kind is float else int(one or 0))
        return kind

    def _put(self, at: int, word: Any) -> None:
        """Set a word: to one integer, or to an array of them by step."""
        if type(word) is int:
            self._words[at] = word
        else:
            self._places.append(at)
            self._columns.append(word)

    def _share_room(self, size: int) -> None:
        """A stage takes the place of one that is no longer needed, which is likely in the cache."""
        rows: dict[Register, int] = {}
        busy: list[Register] = []
        free: list[int] = []
        for position, call in enumerate(self._calls):
            free += [rows[register] for register in busy if register.last_use < position]
            busy = [register for register in busy if register.last_use >= position]
            for register in call.results:
                if register.address is None:
                    rows[register] = free.pop() if free else len(busy)
                    busy.append(register)
        _, start, width = self._allocate(max(rows.values(), default=0) + 1, size)
        for register, row in rows.items():
            register.address = start + row * width
