! A nestopt worker in one Fortran 2018 module. It needs libzmq, and no C of your own.
!
! A model is a function of a replication. A variable that is missing or of the wrong kind reads
! as zero, blank or false, and fails the replication: test run%failed() before you go on.
module nestopt
  use, intrinsic :: iso_c_binding
  use, intrinsic :: iso_fortran_env, only: error_unit, int64, real64
  implicit none
  private
  public :: model, replication, serve

  type :: replication
    integer :: seed = 0  ! 0...2147483647
    integer, private :: theta = 0, output_count = 0
    logical, private :: has_value = .true.
    character(:), allocatable, private :: verdict, outputs
  contains
    ! call run%get(name, variable), or with item=i for an item of an array, counted from 1
    generic :: get => get_integer, get_long, get_real, get_logical, get_text
    ! call run%output(name, number or text or array of numbers)
    generic :: output => output_real, output_text, output_list
    procedure :: length, is_nil, no_value, error, infeasible, failed
    procedure, private :: get_integer, get_long, get_real, get_logical, get_text
    procedure, private :: output_real, output_text, output_list
  end type

  abstract interface
    real(real64) function model(run)
      import
      type(replication), intent(inout) :: run
    end function
  end interface

  interface
    type(c_ptr) function zmq_ctx_new() bind(c)
      import
    end function
    integer(c_int) function zmq_errno() bind(c)
      import
    end function
    integer(c_int) function zmq_curve_keypair(public_key, secret_key) bind(c)
      import
      character(kind=c_char) :: public_key(*), secret_key(*)
    end function
    type(c_ptr) function zmq_socket(context, kind) bind(c)
      import
      type(c_ptr), value :: context
      integer(c_int), value :: kind
    end function
    integer(c_int) function zmq_setsockopt(socket, option, bytes, size) bind(c)
      import
      type(c_ptr), value :: socket
      integer(c_int), value :: option
      character(c_char), intent(in) :: bytes(*)
      integer(c_size_t), value :: size
    end function
    integer(c_int) function zmq_bind(socket, address) bind(c)
      import
      type(c_ptr), value :: socket
      character(c_char), intent(in) :: address(*)
    end function
    integer(c_int) function zmq_connect(socket, address) bind(c)
      import
      type(c_ptr), value :: socket
      character(c_char), intent(in) :: address(*)
    end function
    integer(c_int) function zmq_recv(socket, bytes, size, flags) bind(c)
      import
      type(c_ptr), value :: socket
      character(c_char), intent(out) :: bytes(*)
      integer(c_size_t), value :: size
      integer(c_int), value :: flags
    end function
    integer(c_int) function zmq_send(socket, bytes, size, flags) bind(c)
      import
      type(c_ptr), value :: socket
      character(c_char), intent(in) :: bytes(*)
      integer(c_size_t), value :: size
      integer(c_int), value :: flags
    end function
    type(c_ptr) function gethostbyname(name) bind(c)
      import
      character(c_char), intent(in) :: name(*)
    end function
  end interface

  integer, parameter :: ZMQ_REP = 4, ZMQ_DEALER = 5, ZMQ_IPV6 = 42
  integer, parameter :: ZMQ_TCP_KEEPALIVE = 34, ZMQ_TCP_KEEPALIVE_CNT = 35, &
                        ZMQ_TCP_KEEPALIVE_IDLE = 36, ZMQ_TCP_KEEPALIVE_INTVL = 37
  integer, parameter :: ZMQ_CURVE_PUBLICKEY = 48, EINTR = 4
  integer, parameter :: A_NIL = 1, A_BOOLEAN = 2, AN_INTEGER = 3, A_REAL = 4, A_TEXT = 5, &
                        AN_ARRAY = 6, A_MAP = 7

  ! The start of a msgpack value. `number` is the value itself or its length, and `body` is where
  ! its text or its items begin.
  type :: head
    integer :: kind = 0, body = 0
    integer(int64) :: number = 0
  end type

  character(1048576) :: message
  integer :: received

contains

  ! Run replications of `simulate` for ever. Change `name` when its results change.
  subroutine serve(simulate, name)
    procedure(model) :: simulate
    character(*), intent(in) :: name
    type(c_ptr) :: socket
    character(:), allocatable :: reply
    character(41) :: instance, unused
    ! Random text, by which the pool knows this process again after a cut. It is a public key that
    ! nothing uses, since random_number would disturb the model's own stream.
    if (zmq_curve_keypair(instance, unused) /= 0) instance = ""
    socket = open_socket()
    do
      received = zmq_recv(socket, message, len(message, c_size_t), 0)
      if (received < 0) then
        call require(zmq_errno() == EINTR, "Cannot receive.")
        cycle
      else if (received == 0) then
        reply = pack_map(5) // pack_text("nestopt") // char(1) // pack_text("model") // &
                pack_text(name) // pack_text("worker") // pack_text(setting("NESTOPT_WORKER")) // &
                pack_text("revision") // pack_text(setting("NESTOPT_REVISION")) // &
                pack_text("instance") // pack_text(trim(instance(:40)))
      else
        call replicate(simulate, reply)
      end if
      do while (zmq_send(socket, reply, len(reply, c_size_t), 0) < 0)
        call require(zmq_errno() == EINTR, "Cannot send.")
      end do
    end do
  end subroutine

  subroutine replicate(simulate, reply)
    procedure(model) :: simulate
    character(:), allocatable, intent(out) :: reply
    type(replication) :: run
    type(head) :: id, seed
    real(real64) :: value
    id = head_at(find(1, "id"))
    seed = head_at(find(1, "seed"))
    run = replication(seed=int(seed%number), theta=find(1, "theta"), verdict="", outputs="")
    value = simulate(run)
    reply = pack_text("id") // pack_text(text_of(id))
    if (.not. run%has_value .and. run%output_count == 0) then
      call run%error("no value and no output was given")
    end if
    if (run%failed()) then
      reply = pack_map(2) // reply // run%verdict
    else
      if (run%has_value) reply = reply // pack_text("value") // pack_real(value)
      reply = pack_map(merge(3, 2, run%has_value)) // reply // &
              pack_text("outputs") // pack_map(run%output_count) // run%outputs
    end if
  end subroutine

  type(c_ptr) function open_socket() result(socket)
    character(*), parameter :: keys(0:2) = &
      [character(18) :: "NESTOPT_PUBLIC_KEY", "NESTOPT_SECRET_KEY", "NESTOPT_POOL_KEY"]
    character(:), allocatable :: address, key
    logical :: server, local
    integer :: i, status
    address = setting("NESTOPT_BIND")
    server = address /= ""
    if (.not. server) address = setting("NESTOPT_ENDPOINT")
    call require(address /= "", &
                 "Set NESTOPT_ENDPOINT to the pool's address, or let nestopt launch this program.")
    socket = zmq_socket(zmq_ctx_new(), merge(ZMQ_REP, ZMQ_DEALER, server))
    ! So that an idle worker notices within a minute that the optimizer's machine has gone.
    call set_option(socket, ZMQ_TCP_KEEPALIVE, 1)
    call set_option(socket, ZMQ_TCP_KEEPALIVE_IDLE, 10)
    call set_option(socket, ZMQ_TCP_KEEPALIVE_INTVL, 10)
    call set_option(socket, ZMQ_TCP_KEEPALIVE_CNT, 5)
    if (setting("NESTOPT_POOL_KEY") /= "") then
      do i = 0, 2
        key = setting(keys(i)) // c_null_char
        status = -1
        if (len(key) == 41) status = zmq_setsockopt(socket, ZMQ_CURVE_PUBLICKEY + i, key, 41_c_size_t)
        call require(status == 0, trim(keys(i)) // " must hold a key of 40 characters.")
      end do
    else if (setting("NESTOPT_INSECURE") /= "1") then
      local = index(address, "tcp://127.0.0.1:") == 1 .or. index(address, "tcp://localhost:") == 1 &
              .or. index(address, "tcp://[::1]:") == 1
      call require(index(address, "ipc://") == 1 .or. (local .and. index(address, ";") == 0), &
                   address // " is not ipc or loopback. Set the keys, or NESTOPT_INSECURE=1.")
    end if
    if (index(address, "[") > 0) then
      call set_option(socket, ZMQ_IPV6, 1)
    else if (.not. server) then
      if (lacks_ipv4(address)) call set_option(socket, ZMQ_IPV6, 1)
    end if
    if (server) status = zmq_bind(socket, address // c_null_char)
    if (.not. server) status = zmq_connect(socket, address // c_null_char)
    call require(status == 0, address // " is not a valid address, or is in use.")
  end function

  subroutine set_option(socket, option, number)
    type(c_ptr), intent(in) :: socket
    integer, intent(in) :: option, number
    integer :: status
    status = zmq_setsockopt(socket, option, transfer(int(number, c_int), "four"), 4_c_size_t)
    call require(status == 0, "Cannot set up a socket.")
  end subroutine

  ! With IPv6 on, ZeroMQ would never try the IPv4 address of a host that has both.
  logical function lacks_ipv4(address)
    character(*), intent(in) :: address
    character(:), allocatable :: host
    lacks_ipv4 = .false.
    if (index(address, "tcp://") /= 1 .or. index(address, ";") > 0) return
    host = address(len("tcp://") + 1:index(address, ":", back=.true.) - 1)
    lacks_ipv4 = .not. c_associated(gethostbyname(host // c_null_char))
  end function

  function setting(name) result(text)
    character(*), intent(in) :: name
    character(:), allocatable :: text
    integer :: size
    call get_environment_variable(name, length=size)
    allocate (character(size) :: text)
    if (size > 0) call get_environment_variable(name, text)
  end function

  subroutine require(holds, complaint)
    logical, intent(in) :: holds
    character(*), intent(in) :: complaint
    if (holds) return
    write (error_unit, "(a)") complaint
    stop 1, quiet=.true.
  end subroutine

  ! Verdicts. The first one stands, and the number that the model returns is then ignored.

  subroutine error(run, why)
    class(replication), intent(inout) :: run
    character(*), intent(in) :: why
    if (.not. run%failed()) run%verdict = pack_text("error") // pack_text(trim(why))
  end subroutine

  subroutine infeasible(run, why)
    class(replication), intent(inout) :: run
    character(*), intent(in) :: why
    if (.not. run%failed()) run%verdict = pack_text("infeasible") // pack_text(trim(why))
  end subroutine

  pure logical function failed(run)
    class(replication), intent(in) :: run
    failed = len(run%verdict) > 0
  end function

  ! Named outputs.

  ! For a model that has only outputs. The number that it returns is then ignored.
  subroutine no_value(run)
    class(replication), intent(inout) :: run
    run%has_value = .false.
  end subroutine

  subroutine output_real(run, name, number)
    class(replication), intent(inout) :: run
    character(*), intent(in) :: name
    real(real64), intent(in) :: number
    run%outputs = run%outputs // pack_text(trim(name)) // pack_real(number)
    run%output_count = run%output_count + 1
  end subroutine

  subroutine output_text(run, name, text)
    class(replication), intent(inout) :: run
    character(*), intent(in) :: name, text
    run%outputs = run%outputs // pack_text(trim(name)) // pack_text(trim(text))
    run%output_count = run%output_count + 1
  end subroutine

  ! A list of numbers, such as the wait of every customer.
  subroutine output_list(run, name, numbers)
    class(replication), intent(inout) :: run
    character(*), intent(in) :: name
    real(real64), intent(in) :: numbers(:)
    run%outputs = run%outputs // pack_text(trim(name)) // pack_list(numbers)
    run%output_count = run%output_count + 1
  end subroutine

  ! Reading the design.

  subroutine get_real(run, name, variable, item)
    class(replication), intent(inout) :: run
    character(*), intent(in) :: name
    real(real64), intent(out) :: variable
    integer, intent(in), optional :: item
    type(head) :: found
    found = look_up(run, name, item, [AN_INTEGER, A_REAL], "a number")
    variable = real(found%number, real64)
    if (found%kind == A_REAL) variable = transfer(found%number, variable)
  end subroutine

  subroutine get_long(run, name, variable, item)
    class(replication), intent(inout) :: run
    character(*), intent(in) :: name
    integer(int64), intent(out) :: variable
    integer, intent(in), optional :: item
    type(head) :: found
    real(real64) :: number
    found = look_up(run, name, item, [AN_INTEGER, A_REAL], "a number")
    variable = found%number
    if (found%kind /= A_REAL) return
    number = transfer(found%number, number)
    variable = 0
    if (abs(number) < 9d18 .and. abs(number - aint(number)) <= 0) then
      variable = int(number, int64)
    else
      call run%error("variable " // trim(name) // " is not a 64-bit integer")
    end if
  end subroutine

  subroutine get_integer(run, name, variable, item)
    class(replication), intent(inout) :: run
    character(*), intent(in) :: name
    integer, intent(out) :: variable
    integer, intent(in), optional :: item
    integer(int64) :: long
    call run%get(name, long, item)
    variable = 0
    if (long >= -huge(variable) .and. long <= huge(variable)) then
      variable = int(long)
    else
      call run%error("variable " // trim(name) // " is too large for a default integer")
    end if
  end subroutine

  subroutine get_logical(run, name, variable, item)
    class(replication), intent(inout) :: run
    character(*), intent(in) :: name
    logical, intent(out) :: variable
    integer, intent(in), optional :: item
    type(head) :: found
    found = look_up(run, name, item, [A_BOOLEAN], "a boolean")
    variable = found%number == 1
  end subroutine

  ! Text is UTF-8, and is never cut to fit.
  subroutine get_text(run, name, variable, item)
    class(replication), intent(inout) :: run
    character(*), intent(in) :: name
    character(*), intent(out) :: variable
    integer, intent(in), optional :: item
    type(head) :: found
    found = look_up(run, name, item, [A_TEXT], "text")
    variable = text_of(found)
    if (found%number > len(variable)) call run%error("variable " // trim(name) // " is too long")
  end subroutine

  ! The number of items in an array, such as a Permutation's value.
  integer function length(run, name)
    class(replication), intent(inout) :: run
    character(*), intent(in) :: name
    type(head) :: found
    found = look_up(run, name, kinds=[AN_ARRAY], wanted="an array")
    length = int(found%number)
  end function

  logical function is_nil(run, name, item)
    class(replication), intent(inout) :: run
    character(*), intent(in) :: name
    integer, intent(in), optional :: item
    type(head) :: found
    integer :: kind
    found = look_up(run, name, item, [(kind, kind=A_NIL, A_MAP)], "a value")
    is_nil = found%kind == A_NIL
  end function

  type(head) function look_up(run, name, item, kinds, wanted) result(found)
    class(replication), intent(inout) :: run
    character(*), intent(in) :: name, wanted
    integer, intent(in), optional :: item
    integer, intent(in) :: kinds(:)
    integer :: at
    at = find(run%theta, trim(name))
    if (at == 0) call run%error("variable " // trim(name) // " is not in the design")
    found = head()
    if (at > 0) found = head_at(at)
    if (present(item)) then
      if (found%kind == AN_ARRAY .and. item >= 1 .and. item <= found%number) then
        found = head_at(skip(found%body, item - 1_int64))
      else
        call run%error("variable " // trim(name) // " has no such item")
      end if
    end if
    if (all(kinds /= found%kind)) call run%error("variable " // trim(name) // " is not " // wanted)
    if (run%failed()) found = head()
  end function

  ! msgpack, by hand.

  ! Where the value under `key` starts, in the map that starts at `map_at`; 0 if there is none.
  integer function find(map_at, key) result(at)
    integer, intent(in) :: map_at
    character(*), intent(in) :: key
    type(head) :: map, name
    integer(int64) :: entry
    map = head_at(map_at)
    call require(map%kind == A_MAP, "The message is not a nestopt job.")
    at = map%body
    do entry = 1, map%number
      name = head_at(at)
      at = skip(at, 1_int64)
      if (text_of(name) == key .and. name%number == len(key)) return
      at = skip(at, 1_int64)
    end do
    at = 0
  end function

  integer function skip(start, count) result(at)
    integer, intent(in) :: start
    integer(int64), intent(in) :: count
    type(head) :: next
    integer(int64) :: left
    at = start
    left = count
    do while (left > 0)
      next = head_at(at)
      at = next%body
      left = left - 1
      if (next%kind == A_TEXT) at = at + int(next%number)
      if (next%kind == AN_ARRAY) left = left + next%number
      if (next%kind == A_MAP) left = left + 2 * next%number
    end do
  end function

  type(head) function head_at(at) result(found)
    integer, intent(in) :: at
    integer :: byte, size
    byte = int(unsigned(at, 1))
    select case (byte)
    case (0:127);   found = head(AN_INTEGER, at + 1, byte)
    case (128:143); found = head(A_MAP, at + 1, byte - 128)
    case (144:159); found = head(AN_ARRAY, at + 1, byte - 144)
    case (160:191); found = head(A_TEXT, at + 1, byte - 160)
    case (192);     found = head(A_NIL, at + 1, 0)
    case (194:195); found = head(A_BOOLEAN, at + 1, byte - 194)
    case (203);     found = followed(A_REAL, 8)
    case (204:207)
      found = followed(AN_INTEGER, 2**(byte - 204))
      ! Fortran has no unsigned integers, so one of 2**63 or more becomes a real.
      if (found%number < 0) found = head(A_REAL, at + 9, transfer(found%number + 2d0**64, 0_int64))
    case (208:211)
      size = 2**(byte - 208)
      found = followed(AN_INTEGER, size)
      found%number = shifta(shiftl(found%number, 64 - 8 * size), 64 - 8 * size)
    case (217:219); found = followed(A_TEXT, 2**(byte - 217))
    case (220:221); found = followed(AN_ARRAY, 2**(byte - 219))
    case (222:223); found = followed(A_MAP, 2**(byte - 221))
    case (224:255); found = head(AN_INTEGER, at + 1, byte - 256)
    case default;   call require(.false., "The message is not a nestopt job.")
    end select
    if (found%kind == A_TEXT) call require_bytes(found%body, found%number)
  contains
    type(head) function followed(kind, bytes)
      integer, intent(in) :: kind, bytes
      followed = head(kind, at + 1 + bytes, unsigned(at + 1, bytes))
    end function
  end function

  integer(int64) function unsigned(at, bytes)
    integer, intent(in) :: at, bytes
    integer :: i
    call require_bytes(at, int(bytes, int64))
    unsigned = 0
    do i = at, at + bytes - 1
      unsigned = ior(shiftl(unsigned, 8), ichar(message(i:i), int64))
    end do
  end function

  subroutine require_bytes(at, count)
    integer, intent(in) :: at
    integer(int64), intent(in) :: count
    call require(at >= 1 .and. at + count - 1 <= min(received, len(message)), &
                 "The message is not a nestopt job.")
  end subroutine

  pure function text_of(found) result(text)
    type(head), intent(in) :: found
    character(:), allocatable :: text
    text = ""
    if (found%kind == A_TEXT) text = message(found%body:found%body + found%number - 1)
  end function

  pure function big_endian(number, size) result(bytes)
    integer(int64), intent(in) :: number
    integer, intent(in) :: size
    character(size) :: bytes
    integer :: i
    do i = 1, size
      bytes(i:i) = char(ibits(number, 8 * (size - i), 8))
    end do
  end function

  pure character(5) function pack_map(entries)
    integer, intent(in) :: entries
    pack_map = char(223) // big_endian(int(entries, int64), 4)
  end function

  pure character(9) function pack_real(number)
    real(real64), intent(in) :: number
    pack_real = char(203) // big_endian(transfer(number, 0_int64), 8)
  end function

  ! A packed list: extension type 1, with little-endian doubles.
  pure function pack_list(numbers) result(bytes)
    real(real64), intent(in) :: numbers(:)
    character(:), allocatable :: bytes
    integer :: i, place, at
    allocate (character(6 + 8 * size(numbers)) :: bytes)
    bytes(1:6) = char(201) // big_endian(8 * size(numbers, kind=int64), 4) // char(1)
    at = 6
    do i = 1, size(numbers)
      do place = 0, 7
        at = at + 1
        bytes(at:at) = char(ibits(transfer(numbers(i), 0_int64), 8 * place, 8))
      end do
    end do
  end function

  pure function pack_text(text) result(bytes)
    character(*), intent(in) :: text
    character(5 + len(text)) :: bytes
    bytes = char(219) // big_endian(len(text, int64), 4) // text
  end function
end module
