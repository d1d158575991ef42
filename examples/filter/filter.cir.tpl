Third-order low-pass filter, built from parts with tolerances
* The braces are ngspice's own, so the study marks its placeholders with angle brackets.
.option seed=<<seed>>

* Each replication draws one board: resistors within 5%, capacitors within 10%.
Vin in 0 dc 0 ac 1
R1 in a {unif(<<R1>>k, 0.05)}
C1 a 0 {unif(<<C1>>n, 0.10)}
R2 a b {unif(<<R2>>k, 0.05)}
C2 b out {unif(<<C2>>n, 0.10)}
R3 b c {unif(<<R3>>k, 0.05)}
C3 c 0 {unif(<<C3>>n, 0.10)}
Ebuffer out 0 c 0 1

* The error is the RMS distance, in dB, from a Butterworth response with its corner at 1 kHz.
.control
ac dec 10 100 10k
let target = -10 * log10(1 + (real(frequency) / 1000) ^ 6)
let miss = db(v(out)) - target
let error = sqrt(mean(miss * miss))
let worst = vecmax(abs(miss))
print error worst
quit
.endc
.end
