# Does what theta$do says with theta$x, so that a test sees what a model sees.
source("nestopt.R")

nestopt_serve(function(theta, seed) {
  switch(theta$do,
    error = stop(theta$x),
    infeasible = nestopt_infeasible(theta$x),
    plain = c(named = theta$x),
    nan = NaN,
    nothing = NULL,
    unsendable = globalenv,
    native = list(value = theta$x, x = 0:2),
    list(value = seed, x = theta$x)
  )
}, "probe")
