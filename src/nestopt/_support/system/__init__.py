"""All that differs between operating systems. Each name has the same meaning on both sides."""

import sys

if sys.platform == "win32":
    from nestopt._support.system import windows as _here
    from nestopt._support.system import windows_trees as _trees
else:
    from nestopt._support.system import posix as _here
    from nestopt._support.system import posix_trees as _trees

# Processes
Trees = _trees.Trees
Child = _trees.Child
describe_crash = _here.describe_crash
decode_output = _here.decode_output

# Programs and their arguments
SCRIPT_NAME = _here.SCRIPT_NAME
SCRIPT_SUFFIXES = _here.SCRIPT_SUFFIXES
UNQUOTABLE = _here.UNQUOTABLE
program_at = _here.program_at
program_on_path = _here.program_on_path
program_name = _here.program_name
how_to_run = _here.how_to_run
special_characters = _here.special_characters
script = _here.script
quote = _here.quote
split_words = _here.split_words

# Files
IGNORES_CASE = _here.IGNORES_CASE
with_slashes = _here.with_slashes
fault_in_name = _here.fault_in_name
link = _here.link
remove_file = _here.remove_file
remove_folder = _here.remove_folder
open_lock = _here.open_lock
lock = _here.lock
remove_lock = _here.remove_lock
lock_mark = _here.lock_mark
open_file_limit = _here.open_file_limit
raise_open_file_limit = _here.raise_open_file_limit
lower_open_file_limit = _here.lower_open_file_limit
count_free_descriptors = _here.count_free_descriptors

# Sockets and the terminal
is_readable = _here.is_readable
wait_readable = _here.wait_readable
wait_writable = _here.wait_writable
describe_error = _here.describe_error
stop_signals = _here.stop_signals
prepare_stream = _here.prepare_stream
can_draw = _here.can_draw
is_broken_pipe = _here.is_broken_pipe

# Workers
HAS_IPC = _here.HAS_IPC
IPC_FAMILY = _here.IPC_FAMILY
ipc_answers = _here.ipc_answers
open_secret = _here.open_secret
open_log = _here.open_log
