// Medplum's router, validator and in-memory store behind a loopback port. Run it where they are installed.
import { createServer } from "node:http";
import { createRequire } from "node:module";

globalThis.WebSocket ??= class {}; // Medplum looks for it on loading, and Node 20 has none
const require = createRequire(`${process.cwd()}/`);
const core = require("@medplum/core");
const { readJson } = require("@medplum/definitions");
const { FhirRouter, MemoryRepository, makeSimpleRequest } = require("@medplum/fhir-router");

for (const name of ["types", "resources"]) {
  core.indexStructureDefinitionBundle(readJson(`fhir/r4/profiles-${name}.json`));
}
core.indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));
const [router, store] = [new FhirRouter(), new MemoryRepository()];

const server = createServer(async (request, response) => {
  const text = Buffer.concat(await request.toArray()).toString();
  let outcome, resource;
  try {
    const body = text ? JSON.parse(text) : undefined;
    if (body) core.validateResource(body);
    const asked = makeSimpleRequest(request.method, request.url.slice(1), body);
    [outcome, resource] = await router.handleRequest({ ...asked, config: { transactions: true } }, store);
  } catch (error) {
    outcome = core.normalizeOperationOutcome(error);
  }
  response.writeHead(core.getStatus(outcome)).end(JSON.stringify(resource ?? outcome));
});
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
