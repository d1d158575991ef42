! Does what the variable "do" says with "x", so that a test sees what a model sees.
program main
  use nestopt, only: model, serve
  implicit none
  procedure(model) :: probe
  call serve(probe, "probe")
end program

double precision function probe(run)
  use, intrinsic :: ieee_arithmetic
  use, intrinsic :: iso_fortran_env, only: int64
  use nestopt, only: replication
  implicit none
  type(replication), intent(inout) :: run
  character(80000), save :: text
  character(20) :: action
  double precision :: number, total
  double precision, allocatable :: numbers(:)
  integer(int64) :: long
  integer :: i
  logical :: flag
  probe = run%seed
  call run%get("do", action)
  select case (action)
  case ("error", "infeasible", "text")
    call run%get("x", text)
    if (action == "error") call run%error(text)
    if (action == "infeasible") call run%infeasible(text)
    call run%output("x", text)
  case ("plain")
    call run%get("x", probe)
  case ("nan")
    probe = ieee_value(probe, ieee_quiet_nan)
  case ("empty")
    call run%no_value()
  case ("output", "outputs")
    call run%no_value()
    call run%get("x", number)
    call run%output("x", number)
    if (action == "outputs") call run%output("seed", probe)
  case ("real")
    call run%get("x", number)
    call run%output("x", number)
  case ("integer")
    call run%get("x", long)
    call run%output("x", dble(long))
  case ("short")
    call run%get("x", i)
  case ("brief")
    call run%get("x", action)
  case ("boolean")
    call run%get("x", flag)
    call run%output("x", merge(1d0, 0d0, flag))
  case ("nil")
    call run%output("x", merge(1d0, 0d0, run%is_nil("x")))
  case ("second")
    call run%get("x", text, item=2)
    call run%output("x", text)
  case ("list")
    call run%get("x", long)
    allocate (numbers(long))
    do i = 1, size(numbers)
      numbers(i) = (i - 4) / 7d0
    end do
    call run%output("x", numbers)
  case ("weigh")
    total = 0
    do i = 1, run%length("x")
      call run%get("x", number, item=i)
      total = total + i * number
    end do
    call run%output("x", total)
  end select
end function
