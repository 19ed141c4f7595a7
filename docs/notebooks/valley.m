function mpc = valley
% A made-up grid: a plant at bus 1, a small hydro station at bus 7, and an old thin line from bus 1 to bus 4.
mpc.version = '2';
mpc.baseMVA = 100;

% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1  3   0  0 0 0 1 1 0 110 1 1.1 0.9;
  2  1  15  0 0 0 1 1 0 110 1 1.1 0.9;
  3  1  20  0 0 0 1 1 0 110 1 1.1 0.9;
  4  1  70  0 0 0 1 1 0 110 1 1.1 0.9;
  5  1  35  0 0 0 1 1 0 110 1 1.1 0.9;
  6  1  25  0 0 0 1 1 0 110 1 1.1 0.9;
  7  2   5  0 0 0 1 1 0 110 1 1.1 0.9;
  8  1  30  0 0 0 1 1 0 110 1 1.1 0.9;
  9  1  10  0 0 0 1 1 0 110 1 1.1 0.9;
  10 1  20  0 0 0 1 1 0 110 1 1.1 0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1 0 0 0 0 1 100 1 240 0;
  7 0 0 0 0 1 100 1  30 0;
];

% fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
  1  2 0 0.03 0 160 0 0 0 0 1 -360 360;
  2  3 0 0.03 0 140 0 0 0 0 1 -360 360;
  3  4 0 0.03 0 120 0 0 0 0 1 -360 360;
  1  4 0 0.40 0  30 0 0 0 0 1 -360 360;
  4  5 0 0.05 0  80 0 0 0 0 1 -360 360;
  5  6 0 0.06 0  60 0 0 0 0 1 -360 360;
  6  7 0 0.08 0  40 0 0 0 0 1 -360 360;
  1  9 0 0.05 0 100 0 0 0 0 1 -360 360;
  9  8 0 0.05 0  90 0 0 0 0 1 -360 360;
  8  6 0 0.07 0  60 0 0 0 0 1 -360 360;
  9 10 0 0.10 0  30 0 0 0 0 1 -360 360;
];
