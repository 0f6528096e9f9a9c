"""Charts as PNG pictures.

The converter takes half a second to start, and holds Python's lock while it does. So a command that
will end with a picture starts one early, in another process.
"""

import contextlib
import json
import subprocess
import sys
from collections.abc import Iterator

_PAINTER = """
import json, sys, vl_convert
vl_convert.vegalite_to_png({"mark": "point"})
if request := sys.stdin.readline():
    sys.stdout.buffer.write(vl_convert.vegalite_to_png(**json.loads(request)))
"""
_waiting: list["subprocess.Popen[bytes]"] = []


@contextlib.contextmanager
def painter(wanted: bool = True) -> Iterator[None]:
    """Have a process ready to draw the next picture. It ends when this one does, however soon."""
    if not wanted:
        yield
        return
    command, pipe = [sys.executable, "-P", "-c", _PAINTER], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as process:
        _waiting.append(process)
        try:
            yield
        finally:
            _waiting.clear()
            process.kill()


def png(specification: str, scale: float) -> bytes:
    """If the painter fails, the picture is drawn here, where an error can be seen."""
    if _waiting:
        process, request = _waiting.pop(), json.dumps({"vl_spec": specification, "scale": scale})
        picture, _ = process.communicate(f"{request}\n".encode())
        if picture and process.returncode == 0:
            return picture
    import vl_convert

    return vl_convert.vegalite_to_png(specification, scale=scale)
