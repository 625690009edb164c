! Bratu's problem for AUTO-07p, as u' = v, v' = -lambda exp(u), with exact Jacobians.

subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  implicit none
  integer, intent(in) :: ndim, icp(*), ijac
  double precision, intent(in) :: u(ndim), par(*)
  double precision, intent(out) :: f(ndim)
  double precision, intent(inout) :: dfdu(ndim, ndim), dfdp(ndim, *)
  double precision :: heat
  heat = exp(u(1))
  f = [u(2), -par(1) * heat]
  if (ijac == 0) return
  dfdu(1, :) = [0d0, 1d0]
  dfdu(2, :) = [f(2), 0d0]
  if (ijac == 2) dfdp(:, 1) = [0d0, -heat]
end subroutine

subroutine stpnt(ndim, u, par, t)
  implicit none
  integer, intent(in) :: ndim
  double precision, intent(inout) :: u(ndim), par(*)
  double precision, intent(in) :: t
  u = 0
  par(1) = 0
end subroutine

subroutine bcnd(ndim, par, icp, nbc, left, right, fb, ijac, dbc)
  implicit none
  integer, intent(in) :: ndim, icp(*), nbc, ijac
  double precision, intent(in) :: par(*), left(ndim), right(ndim)
  double precision, intent(out) :: fb(nbc)
  double precision, intent(inout) :: dbc(nbc, *)
  fb = [left(1), right(1)]
  if (ijac == 0) return
  dbc(:, 1:5) = 0
  dbc(1, 1) = 1
  dbc(2, 3) = 1
end subroutine

! The second parameter is max u, at which the run stops.
subroutine pvls(ndim, u, par)
  implicit none
  integer, intent(in) :: ndim
  double precision, intent(in) :: u(ndim)
  double precision, intent(inout) :: par(*)
  double precision, external :: getp
  par(2) = getp('MAX', 1, u)
end subroutine

subroutine icnd
end subroutine

subroutine fopt
end subroutine
