function mpc = valley
% A made-up grid: a dam (bus 1), a gas plant by a town (bus 2) and a mill (bus 3).
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1  3    0  0  0  0  1  1  0  110  1  1.1  0.9
    2  2  100  0  0  0  1  1  0  110  1  1.1  0.9
    3  1   30  0  0  0  1  1  0  110  1  1.1  0.9
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1  130  0  100  -100  1  100  1  300  0
    2    0  0  100  -100  1  100  1  150  0
];

% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    1  2  0  0.1  0   90  0  0  0  0  1  -360  360
    1  3  0  0.1  0  200  0  0  0  0  1  -360  360
    2  3  0  0.1  0  200  0  0  0  0  1  -360  360
];

% polynomial, start-up, shut-down, terms, per MWh, fixed
mpc.gencost = [
    2  0  0  2  20  0
    2  0  0  2  60  0
];
