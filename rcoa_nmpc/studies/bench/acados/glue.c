/* The parts of acados's C interface that need its structs, and the timer. solver.py calls the rest directly.
   CURRENT is 1 for the interface of acados 0.6, and 0 for that of 0.2.2. */
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "acados/utils/external_function_generic.h"
#include "acados_c/external_function_interface.h"
#include "acados_c/ocp_nlp_interface.h"

static ocp_qp_solver_t dense_solver(const char* name) {
#ifdef ACADOS_WITH_QPOASES
  if (!strcmp(name, "qpOASES")) return FULL_CONDENSING_QPOASES;
#endif
#ifdef ACADOS_WITH_DAQP
  if (!strcmp(name, "DAQP")) return FULL_CONDENSING_DAQP;
#endif
  return FULL_CONDENSING_HPIPM;
}

ocp_nlp_config* configure(int steps, int fully_condensed, const char* solver) {
  ocp_nlp_plan_t* plan = ocp_nlp_plan_create(steps);
  plan->nlp_solver = SQP_RTI;
  plan->ocp_qp_solver_plan.qp_solver = fully_condensed ? dense_solver(solver) : PARTIAL_CONDENSING_HPIPM;
#if CURRENT
  plan->relaxed_ocp_qp_solver_plan = plan->ocp_qp_solver_plan;
#endif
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
#if CURRENT
  external_function_opts options;
  external_function_opts_set_to_default(&options);
  external_function_param_casadi_create(function, parameter_count, &options);
#else
  external_function_param_casadi_create(function, parameter_count);
#endif
  return function;
}

/* Here and below, `values` has a row of `width` numbers for each function or node. */
void set_parameters(external_function_param_casadi** functions, double* values, int count, int width) {
  for (int k = 0; k < count; ++k) functions[k]->set_param(functions[k], values + k * width);
}

void set_iterate(ocp_nlp_config* config, ocp_nlp_dims* dims, ocp_nlp_out* out, ocp_nlp_in* in, const char* field,
                 double* values, int count, int width) {
#if CURRENT
  for (int k = 0; k < count; ++k) ocp_nlp_out_set(config, dims, out, in, k, field, values + k * width);
#else
  for (int k = 0; k < count; ++k) ocp_nlp_out_set(config, dims, out, k, field, values + k * width);
#endif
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
