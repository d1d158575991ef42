# msgpack-c changed its library's name in version 6.
CFLAGS ?= -O2 -Wall -Wextra
CPPFLAGS += $(shell pkg-config --cflags libzmq msgpack-c 2>/dev/null)
LDLIBS += $(shell pkg-config --libs libzmq msgpack-c 2>/dev/null || echo -lzmq -lmsgpackc) -lm

flow_line: nestopt.h

%: %.c nestopt.h
	$(CC) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -o $@ $< $(LDLIBS)
