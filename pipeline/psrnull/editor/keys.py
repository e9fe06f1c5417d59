"""The keys' names, whichever toolkit reports them and whether or not Caps Lock is on."""

from matplotlib.backend_bases import KeyEvent

_SHIFT_MASK = 1  # in the `state` of an event of Tk or GTK
_WITH_SHIFT = ("B", "P", "ctrl+Z", "cmd+Z")  # the only keys whose capitals differ from them
_SYNONYMS = {
    **{"ctrl+s": "s", "cmd+s": "s", "ctrl+z": "u", "cmd+z": "u"},
    **{"ctrl+y": "y", "ctrl+Z": "y", "cmd+Z": "y", "ctrl+w": "q", "cmd+w": "q"},
    **{"delete": "d", "backspace": "d", "=": "+", "home": "r", "h": "?", "f1": "?"},
}


def cased(key: str, shift: bool) -> str:
    """A letter is a capital if Shift is held, and only then."""
    modifiers, plus, name = key.rpartition("+")
    if len(name) != 1:
        return key
    return modifiers + plus + (name.upper() if shift else name.lower())


def name_of(event: KeyEvent) -> str:
    """Qt, wx and macOS leave Caps Lock out of a key's name; so do our own canvases."""
    key, state = event.key or "", getattr(event.guiEvent, "state", None)
    if isinstance(state, int):
        key = cased(key, bool(state & _SHIFT_MASK))
    return key if key in _WITH_SHIFT else key.lower()


def command_of(key: str) -> str:
    """The plain key that does the same while editing."""
    return _SYNONYMS.get(key, key)
