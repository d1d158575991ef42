# Does what theta$do says with theta$x, so that a test sees what a model sees.
source("nestopt.R")

nestopt_serve(function(theta, seed) {
  switch(theta$do,
    error = stop(theta$x),
    infeasible = nestopt_infeasible(theta$x),
    plain = c(named = theta$x),
    nan = NaN,
    outputs = c(x = theta$x, seed = seed),
    output = list(x = theta$x),
    empty = list(value = NULL),
    nothing = NULL,
    unsendable = globalenv,
    native = list(value = theta$x, x = 0:2),
    list = list(value = seed, x = I((seq_len(theta$x) - 4) / 7)),
    list(value = seed, x = theta$x)
  )
}, "probe")
