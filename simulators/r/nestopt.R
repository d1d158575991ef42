# A nestopt worker in one file to source(). It needs the package pbdZMQ.
#
# A model is a function of (theta, seed), where theta is a named list. Numbers in it are doubles,
# nil is NULL, and an array is a vector, or a list if its items are of several kinds. The model
# returns a number, or a list of named outputs, with or without `value`. It may call
# nestopt_infeasible(); stop() is reported as an error. An output may be a vector of numbers. Wrap
# it in I(), so that it is sent as a list even if it has only one item.

nestopt_infeasible <- function(why = "") {
  stop(errorCondition(why, class = "nestopt_infeasible"))
}

# Runs replications of `model` for ever. Change `name` when its results change.
nestopt_serve <- local({
  open_socket <- function(context) {
    server <- nzchar(Sys.getenv("NESTOPT_BIND"))
    address <- Sys.getenv(if (server) "NESTOPT_BIND" else "NESTOPT_ENDPOINT")
    insist(
      nzchar(address),
      "Set NESTOPT_ENDPOINT to the pool's address, or let nestopt launch this program."
    )
    socket <- pbdZMQ::zmq.socket(context, pbdZMQ::ZMQ.ST()[[if (server) "REP" else "DEALER"]])
    pbdZMQ::zmq.setsockopt(socket, pbdZMQ::ZMQ.SO()$LINGER, 0L)
    # So that an idle worker notices within a minute that the optimizer's machine has gone.
    pbdZMQ::zmq.setsockopt(socket, pbdZMQ::ZMQ.SO()$TCP_KEEPALIVE, 1L)
    pbdZMQ::zmq.setsockopt(socket, pbdZMQ::ZMQ.SO()$TCP_KEEPALIVE_IDLE, 10L)
    pbdZMQ::zmq.setsockopt(socket, pbdZMQ::ZMQ.SO()$TCP_KEEPALIVE_INTVL, 10L)
    pbdZMQ::zmq.setsockopt(socket, pbdZMQ::ZMQ.SO()$TCP_KEEPALIVE_CNT, 5L)
    if (nzchar(Sys.getenv("NESTOPT_POOL_KEY"))) {
      keys <- c(NESTOPT_PUBLIC_KEY = 48L, NESTOPT_SECRET_KEY = 49L, NESTOPT_POOL_KEY = 50L)
      for (name in names(keys)) {
        # pbdZMQ's own warning would print the key.
        key <- Sys.getenv(name)
        insist(
          nchar(key) == 40 && suppressWarnings(pbdZMQ::zmq.setsockopt(socket, keys[[name]], key)) == 0,
          name, " must hold a key of 40 characters."
        )
      }
    } else {
      local <- grepl("^(ipc://.+|tcp://(127[.]0[.]0[.]1|localhost|\\[::1\\]):[^;]+)$", address)
      insist(
        local || Sys.getenv("NESTOPT_INSECURE") == "1",
        address, " is not ipc or loopback. Set the keys, or NESTOPT_INSECURE=1."
      )
    }
    ipv6 <- grepl("[", address, fixed = TRUE) || (!server && lacks_ipv4(address))
    pbdZMQ::zmq.setsockopt(socket, pbdZMQ::ZMQ.SO()$IPV6, as.integer(ipv6))
    attach <- if (server) pbdZMQ::zmq.bind else pbdZMQ::zmq.connect
    insist(attach(socket, address) == 0, address, " is not a valid address, or is in use.")
    socket
  }

  # With IPv6 on, ZeroMQ would never try the IPv4 address of a host that has both.
  lacks_ipv4 <- function(address) {
    host <- sub("^tcp://([^:;]+):[0-9]+$", "\\1", address)
    # R has nsl only on Unix.
    host != address && .Platform$OS.type == "unix" && is.null(suppressWarnings(utils::nsl(host)))
  }

  insist <- function(holds, ...) if (!isTRUE(holds)) stop(..., call. = FALSE)

  # A lone number is the value even if it has a name, as what quantile() gives does.
  has_outputs <- function(answer) {
    named <- length(names(answer)) > 0 && all(nzchar(names(answer)))
    "value" %in% names(answer) || (named && (is.list(answer) || length(answer) > 1))
  }

  reply <- function(model, job) {
    failure <- function(verdict) {
      function(condition) {
        why <- substr(enc2utf8(conditionMessage(condition)), 1, 2000)
        pack(stats::setNames(list(job$id, why), c("id", verdict)))
      }
    }
    tryCatch(
      {
        answer <- model(job$theta, as.integer(job$seed))
        answer <- if (has_outputs(answer)) as.list(answer) else list(value = unname(answer))
        is_value <- names(answer) == "value"
        value <- if (any(is_value)) answer["value"]
        pack(c(list(id = job$id), value, list(outputs = answer[!is_value])))
      },
      nestopt_infeasible = failure("infeasible"),
      error = failure("error")
    )
  }

  # msgpack, by hand.

  unpack <- function(bytes) {
    used <- 0
    take <- function(count) {
      insist(used + count <= length(bytes), "The message is not a nestopt job.")
      used <<- used + count
      bytes[used - count + seq_len(count)]
    }
    weigh <- function(digits) sum(as.numeric(digits) * 256^(rev(seq_along(digits)) - 1))
    unsigned <- function(size) weigh(take(size))
    signed <- function(size) {
      digits <- take(size)
      if (digits[1] < 0x80) weigh(digits) else -1 - weigh(!digits)
    }
    text <- function(size) `Encoding<-`(rawToChar(take(size)), "UTF-8")
    items <- function(count) lapply(seq_len(count), function(place) value())
    array <- function(count) {
      found <- items(count)
      alike <- length(unique(lapply(found, class))) == 1 && all(lengths(found) == 1)
      if (alike) unlist(found) else found
    }
    map <- function(count) {
      found <- items(2 * count)
      stats::setNames(found[2 * seq_len(count)], as.character(found[2 * seq_len(count) - 1]))
    }
    value <- function() {
      byte <- unsigned(1)
      if (byte <= 0x7f) byte
      else if (byte <= 0x8f) map(byte - 0x80)
      else if (byte <= 0x9f) array(byte - 0x90)
      else if (byte <= 0xbf) text(byte - 0xa0)
      else if (byte >= 0xe0) byte - 256
      else if (byte == 0xc0) NULL
      else if (byte %in% 0xc2:0xc3) byte == 0xc3
      else if (byte == 0xcb) readBin(take(8), "double", endian = "big")
      else if (byte %in% 0xcc:0xcf) unsigned(2^(byte - 0xcc))
      else if (byte %in% 0xd0:0xd3) signed(2^(byte - 0xd0))
      else if (byte %in% 0xd9:0xdb) sized(text, 2^(byte - 0xd9))
      else if (byte %in% 0xdc:0xdd) sized(array, 2^(byte - 0xdb))
      else if (byte %in% 0xde:0xdf) sized(map, 2^(byte - 0xdd))
      else insist(FALSE, "The message is not a nestopt job.")
    }
    sized <- function(read, size) {
      # R reads an argument late, and this one moves the place in the message.
      count <- unsigned(size)
      read(count)
    }
    value()
  }

  pack <- function(value) {
    start <- function(byte, count) c(as.raw(byte), writeBin(count, raw(), endian = "big"))
    each <- function(items) unlist(lapply(items, pack), use.names = FALSE)
    if (is.factor(value)) value <- as.character(value)
    if (is.null(value)) {
      as.raw(0xc0)
    } else if (is.list(value) && !is.null(names(value))) {
      c(start(0xdf, length(value)), each(rbind(as.list(names(value)), value)))
    } else if ((is.numeric(value) || is.logical(value)) && length(value) > 1000) {
      # A packed list: extension type 1, with little-endian doubles.
      bytes <- writeBin(as.double(value), raw(), endian = "little")
      c(start(0xc9, length(bytes)), as.raw(1), bytes)
    } else if (inherits(value, "AsIs") && is.atomic(value)) {
      c(start(0xdd, length(value)), each(as.vector(value)))
    } else if (is.list(value) || length(value) != 1) {
      c(start(0xdd, length(value)), each(value))
    } else if (is.na(value)) {
      as.raw(0xc0)
    } else if (is.logical(value)) {
      as.raw(0xc2 + value)
    } else if (is.character(value)) {
      bytes <- charToRaw(enc2utf8(value))
      c(start(0xdb, length(bytes)), bytes)
    } else {
      start(0xcb, as.double(value))
    }
  }

  function(model, name) {
    context <- pbdZMQ::zmq.ctx.new()
    socket <- open_socket(context)
    # The pool knows this process again by it. Drawing it leaves the model's random numbers alone.
    instance <- paste(basename(tempfile()), format(Sys.time(), "%Y%m%d%H%M%OS6"))
    greeting <- pack(list(
      nestopt = 1, worker = Sys.getenv("NESTOPT_WORKER"),
      model = name, revision = Sys.getenv("NESTOPT_REVISION"), instance = instance
    ))
    repeat {
      message <- pbdZMQ::zmq.msg.recv(socket, unserialize = FALSE)
      insist(is.raw(message), "Cannot receive.")
      answer <- if (length(message) == 0) greeting else reply(model, unpack(message))
      pbdZMQ::zmq.msg.send(answer, socket, serialize = FALSE)
    }
  }
})
