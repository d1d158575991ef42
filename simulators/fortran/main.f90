! Puts the FORTRAN 77 subroutine in repair.f behind nestopt, without a change to it.
program main
  use nestopt, only: model, serve
  implicit none
  procedure(model) :: simulate
  call serve(simulate, "repair")
end program

double precision function simulate(run) result(cost)
  use nestopt, only: replication
  implicit none
  type(replication), intent(inout) :: run
  external :: repair
  integer :: spares, crew, seed, status
  double precision :: speed, availability
  cost = 0
  call run%get("spares", spares)
  call run%get("crew", crew)
  call run%get("speed", speed)
  if (run%failed()) return

  ! The old generator sticks at 0 and at 2147483647, and overwrites its seed.
  seed = 1 + mod(run%seed, 2147483646)
  call repair(spares, crew, speed, seed, cost, availability, status)
  select case (status)
  case (0)
    call run%output("availability", availability)
  case (1)
    call run%infeasible("there is no repairer")
  case default
    call run%error("REPAIR refused its input")
  end select
end function
