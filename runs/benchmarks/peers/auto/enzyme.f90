! An enzyme that its substrate inhibits, for AUTO-07p, with exact Jacobians. The parameter is the enzyme's activity.

subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  implicit none
  integer, intent(in) :: ndim, icp(*), ijac
  double precision, intent(in) :: u(ndim), par(*)
  double precision, intent(out) :: f(ndim)
  double precision, intent(inout) :: dfdu(ndim, ndim), dfdp(ndim, *)
  double precision :: saturation, uptake
  saturation = 1 + u(1) + 0.1d0 * u(1)**2
  uptake = u(1) * u(2) / saturation
  f = [110 - u(1), 0.2d0 * (500 - u(2))] - par(1) * uptake
  if (ijac == 0) return
  dfdu(:, 1) = -par(1) * u(2) * (1 - 0.1d0 * u(1)**2) / saturation**2 - [1d0, 0d0]
  dfdu(:, 2) = -par(1) * u(1) / saturation - [0d0, 0.2d0]
  if (ijac == 2) dfdp(:, 1) = -uptake
end subroutine

subroutine stpnt(ndim, u, par, t)
  implicit none
  integer, intent(in) :: ndim
  double precision, intent(inout) :: u(ndim), par(*)
  double precision, intent(in) :: t
  u = [110d0, 500d0]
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
