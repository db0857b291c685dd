import { advertising } from './advertised.js';

export const gmail = () =>
  advertising(
    'CONDSTORE ENABLE ESEARCH LIST-EXTENDED LIST-STATUS SPECIAL-USE MOVE UIDPLUS UNSELECT NAMESPACE CHILDREN IDLE ID QUOTA LITERAL-',
  );
