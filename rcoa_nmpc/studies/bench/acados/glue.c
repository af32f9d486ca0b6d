/* The parts of acados's C interface that need its structs, and the timer. solver.py calls the rest directly. */
#include <stdlib.h>
#include <time.h>

#include "acados/utils/external_function_generic.h"
#include "acados_c/ocp_nlp_interface.h"

ocp_nlp_config* configure(int steps, int fully_condensed, int active_set) {
  ocp_nlp_plan_t* plan = ocp_nlp_plan_create(steps);
  plan->nlp_solver = SQP_RTI;
  plan->ocp_qp_solver_plan.qp_solver = active_set        ? FULL_CONDENSING_QPOASES
                                       : fully_condensed ? FULL_CONDENSING_HPIPM
                                                         : PARTIAL_CONDENSING_HPIPM;
  for (int k = 0; k <= steps; ++k) {
    plan->nlp_cost[k] = EXTERNAL;
    plan->nlp_constraints[k] = BGH;
    if (k < steps) plan->nlp_dynamics[k] = DISCRETE_MODEL;
  }
  ocp_nlp_config* config = ocp_nlp_config_create(*plan);
  ocp_nlp_plan_destroy(plan);
  return config;
}

/* From the entry points of a function that CasADi generated. */
external_function_param_casadi* function_create(void** entries, int parameter_count) {
  external_function_param_casadi* function = calloc(1, sizeof *function);
  function->casadi_fun = entries[0];
  function->casadi_work = entries[1];
  function->casadi_sparsity_in = entries[2];
  function->casadi_sparsity_out = entries[3];
  function->casadi_n_in = entries[4];
  function->casadi_n_out = entries[5];
  external_function_param_casadi_create(function, parameter_count);
  return function;
}

/* Here and below, `values` has a row of `width` numbers for each function or node. */
void set_parameters(external_function_param_casadi** functions, double* values, int count, int width) {
  for (int k = 0; k < count; ++k) functions[k]->set_param(functions[k], values + k * width);
}

void set_iterate(ocp_nlp_config* config, ocp_nlp_dims* dims, ocp_nlp_out* out, const char* field,
                 double* values, int count, int width) {
  for (int k = 0; k < count; ++k) ocp_nlp_out_set(config, dims, out, k, field, values + k * width);
}

void get_iterate(ocp_nlp_config* config, ocp_nlp_dims* dims, ocp_nlp_out* out, const char* field,
                 double* values, int count, int width) {
  for (int k = 0; k < count; ++k) ocp_nlp_out_get(config, dims, out, k, field, values + k * width);
}

void function_destroy(external_function_param_casadi* function) {
  external_function_param_casadi_free(function);
  free(function);
}

/* Both phases of one real-time iteration, in seconds of this thread's CPU. */
int timed_solve(ocp_nlp_solver* solver, ocp_nlp_in* in, ocp_nlp_out* out, double* seconds) {
  struct timespec began, ended;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &began);
  const int status = ocp_nlp_solve(solver, in, out);
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &ended);
  *seconds = (double)(ended.tv_sec - began.tv_sec) + 1e-9 * (double)(ended.tv_nsec - began.tv_nsec);
  return status;
}
