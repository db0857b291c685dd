import assert from 'node:assert/strict';
import { findJsonFault } from '../../src/common/json-syntax.js';
import type { Target } from './mutate.js';

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

export const jsonSyntax: Target = {
  seeds: ['{"a": [1, -2.5e+3, true, null, {}, []],\r\n "b\\u00e9\\n": {"c": "d"}}', '[[0],"",false]', '0.1'],
  tokens: [...'{}[]",:\\ \n\t0-.eE\'/\xa0', 'null', '\\u12'],
  read: findJsonFault,
  check: (input) => assert.equal(findJsonFault(input) === undefined, isJson(input)),
};
