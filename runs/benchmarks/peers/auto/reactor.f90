! The stirred tank for AUTO-07p, with p2 = 14, p3 = 2 and exact Jacobians.

subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  implicit none
  integer, intent(in) :: ndim, icp(*), ijac
  double precision, intent(in) :: u(ndim), par(*)
  double precision, intent(out) :: f(ndim)
  double precision, intent(inout) :: dfdu(ndim, ndim), dfdp(ndim, *)
  double precision, parameter :: yield(2) = [1d0, 14d0]
  double precision :: heat, rate
  heat = exp(u(2))
  rate = par(1) * (1 - u(1)) * heat
  f = yield * rate - [u(1), 3 * u(2)]
  if (ijac == 0) return
  dfdu(:, 1) = -yield * par(1) * heat - [1d0, 0d0]
  dfdu(:, 2) = yield * rate - [0d0, 3d0]
  if (ijac == 2) dfdp(:, 1) = yield * (1 - u(1)) * heat
end subroutine

subroutine stpnt(ndim, u, par, t)
  implicit none
  integer, intent(in) :: ndim
  double precision, intent(inout) :: u(ndim), par(*)
  double precision, intent(in) :: t
  u = 0
  par(1) = 0
end subroutine

subroutine bcnd
end subroutine

subroutine pvls
end subroutine

subroutine icnd
end subroutine

subroutine fopt
end subroutine
